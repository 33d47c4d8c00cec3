package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const (
	mostClients = 64
	// poolSize is the number of connections that each service has under load.
	poolSize = 16
	// loadRounds is how often each service gets its turn. A turn takes two budgets.
	loadRounds = 6
)

// visitor is a user, with a document that the user owns.
type visitor struct {
	Name     string
	Document int
}

// visited returns the usual data set, and all its users but the three who have more than a group and some documents.
func (b *bench) visited() (s *site, all []visitor, err error) {
	if s, _, err = b.usual(); err != nil {
		return nil, nil, err
	}
	err = s.admin.Raw("SELECT substr(principal, 6) AS name, min(key1) AS document FROM rowguard_grants_documents " +
		"WHERE principal LIKE 'user:u%' AND principal NOT IN ('user:u1', 'user:u2', 'user:u3') GROUP BY principal ORDER BY principal").Scan(&all).Error
	return s, all, err
}

// mix is 70% reads by key, 10% pages of 50 and 20% updates by key.
func mix() []string {
	return append(slices.Repeat([]string{"GET /documents/"}, 7), "GET /latest/", "PUT /documents/", "PUT /documents/")
}

// together runs work on so many goroutines.
func together(clients int, work func(client int) error) error {
	var running sync.WaitGroup
	failures := make([]error, clients)
	for i := range clients {
		running.Go(func() { failures[i] = work(i) })
	}
	running.Wait()
	return errors.Join(failures...)
}

// drive has each client send requests for random visitors, one after the other. It returns the time of each.
func (v *service) drive(visitors []visitor, clients int, period time.Duration) ([]time.Duration, error) {
	times, routes, end := make([][]time.Duration, clients), mix(), time.Now().Add(period)
	err := together(clients, func(client int) error {
		for first := true; first || time.Now().Before(end); first = false {
			who, start := visitors[rand.IntN(len(visitors))], time.Now()
			if _, err := v.call(routes[rand.IntN(len(routes))], who.Document, who.Name); err != nil {
				return fmt.Errorf("%s: %w", v.name, err)
			}
			times[client] = append(times[client], time.Since(start))
		}
		return nil
	})
	return slices.Concat(times...), err
}

// meet has every visitor read a page from the first service. For one in fifty, all services must then agree on each route.
func meet(services []*service, visitors []visitor) error {
	var next atomic.Int64
	return together(poolSize, func(int) error {
		for i := int(next.Add(1)) - 1; i < len(visitors); i = int(next.Add(1)) - 1 {
			who, routes, asked := visitors[i], []string{"GET /latest/"}, services[:1]
			if i%50 == 0 {
				routes, asked = slices.Compact(mix()), services
			}
			for _, route := range routes {
				answers := map[answer]bool{}
				for _, v := range asked {
					a, err := v.call(route, who.Document, who.Name)
					if answers[a] = true; err != nil {
						return fmt.Errorf("%s: %w", v.name, err)
					}
				}
				if len(answers) > 1 {
					return fmt.Errorf("the services return other rows for %s as %s", route, who.Name)
				}
			}
		}
		return nil
	})
}

// load compares throughput and slow requests. The clients, the services and PostgreSQL share the machine.
func (b *bench) load() error {
	s, visitors, err := b.visited()
	if err != nil {
		return err
	}
	var services []*service
	for _, r := range []role{ours, handWritten, rowSecurity} {
		v, err := b.serve(s, r, poolSize, direct)
		if err != nil {
			return err
		}
		services = append(services, v)
	}
	if err := meet(services, visitors); err != nil {
		return err
	}
	b.table(fmt.Sprintf("A mixed workload from %s users", thousands(len(visitors))),
		"clients", "service", "requests a second", "rowguard's ratio", "99th percentile", "rowguard's ratio")
	for _, clients := range []int{1, 8, mostClients} {
		if err := b.loadRows(services, visitors, clients); err != nil {
			return err
		}
	}
	return s.vacuum()
}

func (b *bench) loadRows(services []*service, visitors []visitor, clients int) error {
	times, spent := make([][]time.Duration, len(services)), make([]time.Duration, len(services))
	for round := range 1 + loadRounds {
		for _, i := range rand.Perm(len(services)) {
			start := time.Now()
			took, err := services[i].drive(visitors, clients, 2*b.budget)
			if err != nil {
				return err
			}
			if round > 0 { // the first warms up
				times[i], spent[i] = append(times[i], took...), spent[i]+time.Since(start)
			}
		}
	}
	rate := func(i int) float64 { return float64(len(times[i])) / spent[i].Seconds() }
	slow := func(i int) time.Duration { return slices.Sorted(slices.Values(times[i]))[len(times[i])*99/100] }
	for i, v := range services {
		b.row(strconv.Itoa(clients), v.name, digits(rate(i)), digits(rate(0)/rate(i)), milliseconds(slow(i)), digits(float64(slow(0))/float64(slow(i))))
	}
	return nil
}

// soak watches the memory of rowguard's service under the mixed workload, once it has seen every user.
func (b *bench) soak() error {
	s, visitors, err := b.visited()
	if err != nil {
		return err
	}
	const clients, readings = 2, 10
	v, err := b.serve(s, ours, clients, direct)
	if err != nil {
		return err
	}
	if err := meet([]*service{v}, visitors); err != nil {
		return err
	}
	b.table("Memory under the mixed workload", "after", "requests", "live heap, MB", "goroutines")
	for i, requests := 1, 0; i <= readings; i++ {
		took, err := v.drive(visitors, clients, b.soakFor/readings)
		if err != nil {
			return err
		}
		requests += len(took)
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		b.row((b.soakFor / readings * time.Duration(i)).String(), thousands(requests), digits(float64(memory.HeapAlloc)/1e6), strconv.Itoa(runtime.NumGoroutine()))
	}
	return s.vacuum()
}
