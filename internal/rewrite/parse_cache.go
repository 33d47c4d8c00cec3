package rewrite

import (
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/sqlscan"
)

// Bounds, in bytes of SQL, on one cached statement and on all of them.
const (
	maxCachedStatement = 128 << 10
	maxCachedTotal     = 2 << 20
)

// parseCache keeps the outline of statements that come again. It holds no
// argument and nothing about any subject.
type parseCache struct {
	mu     sync.RWMutex
	byText map[string]*sqlscan.Statement
	size   int
}

// known returns the outline of a statement that was parsed before, or nil.
func (c *parseCache) known(text string) *sqlscan.Statement {
	if len(text) > maxCachedStatement {
		return nil
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.byText[text]
}

func (c *parseCache) parse(d sqlscan.Dialect, text string) (*sqlscan.Statement, error) {
	if len(text) > maxCachedStatement {
		return sqlscan.Parse(d, text)
	}
	text = strings.Clone(text) // the sender's buffer may be much larger than its contents
	parsed, err := sqlscan.Parse(d, text)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byText == nil || c.size+len(text) > maxCachedTotal {
		c.byText, c.size = map[string]*sqlscan.Statement{}, 0
	}
	c.byText[text] = parsed
	c.size += len(text)
	return parsed, nil
}
