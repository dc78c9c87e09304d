package records

import "cmp"

// wordCounts follows how many columns the rows have when blanks part them.
// There a row may be wider than another without being bad.
type wordCounts struct {
	fewest int
	// The first lines with a word after the key, and after the value.
	pastKey, pastValue int64
}

// countWords takes in a good row, and queues its other keys if it has any.
func (p *tableParser) countWords(line int64) {
	w, n := &p.words, len(p.spans)
	w.fewest = min(cmp.Or(w.fewest, n), n)
	if n > p.key+1 && p.keysOnward {
		p.nextKey = p.key + 1
	} else if n > p.key+1 {
		w.pastKey = cmp.Or(w.pastKey, line)
	}
	if n > p.value+1 && !p.valueOnward {
		w.pastValue = cmp.Or(w.pastValue, line)
	}
}

// anotherKey replaces the key of rec with the next of its row.
func (p *tableParser) anotherKey(rec *Record) (err error) {
	rec.SameRow = true
	rec.Key, err = p.cell(rec.Text, p.spans[p.nextKey], 0)
	p.nextKey = (p.nextKey + 1) % len(p.spans)
	return err
}

// noteUnreadWords warns if a chosen column ends some rows but not others. What
// follows it there is likely more of the same: a host's alias, or a file's name
// with a space in it.
func (p *tableParser) noteUnreadWords() {
	w := p.words
	if w.pastKey > 0 && w.fewest == p.key+1 {
		p.r.note("some rows, as on line %d, go on after the key; --key %d- takes each of those words as a key too", w.pastKey, w.fewest)
	}
	if w.pastValue > 0 && w.fewest == p.value+1 {
		p.r.note("some rows, as on line %d, go on after the value; --value %d- takes the rest of the line", w.pastValue, w.fewest)
	}
}
