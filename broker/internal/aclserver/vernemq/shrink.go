package vernemq

import "io"

// longestText is the length in JSON of MQTT's longest name or topic, if every byte is escaped.
const longestText = 65535 * len(`\u0000`)

// dropLongStrings lets a message of any size be judged in bounded memory. A string that is
// longer than longestText can only be a payload, so it loses the rest. It ends in a byte that
// is not UTF-8, and so could never pass for a name.
func dropLongStrings(json io.Reader) io.Reader { return &shrinker{json: json} }

type shrinker struct {
	json     io.Reader
	inString bool
	escape   int // the bytes that are left of an escape, or -1 after its backslash
	length   int // of what is kept of the string
	dropping bool
}

func (s *shrinker) Read(p []byte) (kept int, err error) {
	for kept == 0 && err == nil && len(p) > 0 {
		var n int
		n, err = s.json.Read(p)
		for _, c := range p[:n] {
			if c, keep := s.step(c); keep {
				p[kept] = c
				kept++
			}
		}
	}
	return kept, err
}

func (s *shrinker) step(c byte) (_ byte, keep bool) {
	inEscape := s.escape != 0
	switch {
	case !s.inString:
		s.inString = c == '"'
		return c, true
	case s.escape < 0 && c == 'u':
		s.escape = len("0000")
	case s.escape < 0:
		s.escape = 0
	case s.escape > 0:
		s.escape--
	case c == '\\':
		s.escape = -1
	case c == '"':
		*s = shrinker{json: s.json}
		return c, true
	}
	if s.dropping {
		return 0, false
	}
	if s.length++; s.length > longestText && !inEscape {
		c, s.dropping = 0xff, true
	}
	return c, true
}
