package main

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// linkDelay is what the proxy adds to each round trip.
const linkDelay = time.Millisecond

// distant starts a proxy on loopback, and returns the adjustment that connects through it.
func (b *bench) distant() (func(*pgx.ConnConfig), error) {
	server, err := pgx.ParseConfig(b.server)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	b.closers = append(b.closers, listener.Close)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client, server)
		}
	}()
	return func(c *pgx.ConnConfig) {
		c.DialFunc = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
		}
	}, nil
}

// relay holds back what the client sends, and passes on the answers at once.
func relay(client net.Conn, to *pgx.ConnConfig) {
	defer client.Close()
	network, address := pgconn.NetworkAddress(to.Host, to.Port)
	server, err := net.Dial(network, address)
	if err != nil {
		return // the client reports that its connection was closed
	}
	type packet struct {
		data []byte
		due  time.Time
	}
	underWay := make(chan packet, 1024)
	go func() {
		defer server.Close()
		for p := range underWay {
			time.Sleep(time.Until(p.due))
			_, _ = server.Write(p.data) // after a failure the copy below ends
		}
	}()
	go func() {
		defer close(underWay)
		for buffer := make([]byte, 64<<10); ; {
			n, err := client.Read(buffer)
			if err != nil {
				return
			}
			underWay <- packet{append([]byte(nil), buffer[:n]...), time.Now().Add(linkDelay)}
		}
	}()
	_, _ = io.Copy(client, server)
}
