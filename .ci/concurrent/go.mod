module github.com/rowguard/rowguard/ci/concurrent

go 1.26.0
