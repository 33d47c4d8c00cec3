package enforce

import (
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/sqlscan"
)

// Bounds, in bytes of SQL, on one cached statement and on all of them.
const (
	maxCachedStatement = 16 << 10
	maxCachedTotal     = 2 << 20
)

// parseCache keeps the outline of statements that come again. It holds no
// argument and nothing about any subject.
type parseCache struct {
	mu     sync.RWMutex
	byText map[string]*sqlscan.Statement
	size   int
}

func (c *parseCache) parse(d sqlscan.Dialect, text string) (*sqlscan.Statement, error) {
	if len(text) > maxCachedStatement {
		return sqlscan.Parse(d, text)
	}
	c.mu.RLock()
	parsed := c.byText[text]
	c.mu.RUnlock()
	if parsed != nil {
		return parsed, nil
	}
	text = strings.Clone(text) // GORM's buffer may be much larger than its contents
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
