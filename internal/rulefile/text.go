package rulefile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/rowguard/rowguard/policy"
)

// source is a file's text, in UTF-8.
type source string

// decode takes UTF-8 and UTF-16, with or without a byte-order mark. JSON starts
// with an ASCII character, so the place of a zero byte tells the encoding. A
// legacy code page cannot be told from another, and is refused.
func decode(data []byte) (source, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	zero := func(i int) bool { return len(data) > i && data[i] == 0 }
	switch {
	case starts("PK\x03\x04"), starts("\x1f\x8b"):
		return "", fmt.Errorf("%w: the file is compressed, or an office document; import the JSON file itself", policy.ErrInvalid)
	case starts("\x00\x00"), zero(2) && zero(3):
		return "", fmt.Errorf("%w: the file is UTF-32, or not text; save it as UTF-8", policy.ErrInvalid)
	case starts("\xff\xfe"), zero(1):
		return decodeUTF16(data, binary.LittleEndian)
	case starts("\xfe\xff"), zero(0):
		return decodeUTF16(data, binary.BigEndian)
	}
	text := withoutMark(string(data))
	for at, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(string(text[at:]), "\ufffd") {
			return "", text.mistake(at, "", fmt.Sprintf("the byte 0x%02X is not UTF-8, so the file is in a legacy code page; save it as UTF-8", text[at]))
		}
	}
	return text, nil
}

func decodeUTF16(data []byte, order binary.ByteOrder) (source, error) {
	var b strings.Builder
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		b.WriteRune(r)
	}
	text := withoutMark(b.String())
	if len(data) > 0 {
		return "", text.mistake(len(text), "", "the UTF-16 text is damaged or cut off; save the file again, as UTF-8")
	}
	return text, nil
}

func withoutMark(text string) source { return source(strings.TrimLeft(text, "\ufeff")) }

// mistake is an error at a byte offset, given as an editor would show it.
func (s source) mistake(at int, place, problem string) error {
	before := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(s[:at]))
	line, column := 1+strings.Count(before, "\n"), 1+utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:])
	if place != "" {
		place = " (" + place + ")"
	}
	return fmt.Errorf("%w: line %d, column %d%s: %s", policy.ErrInvalid, line, column, place, problem)
}
