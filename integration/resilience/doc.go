// Package resilience tests rowguard under races, faults, migrations and growth, and
// with several processes, a pooler and a replica. It has no API.
package resilience
