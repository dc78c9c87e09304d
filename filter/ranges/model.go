package ranges

// A model turns keys into numbers, called positions, and keeps their order. It
// lists an alphabet for each of the first few bytes of a key, and reads those
// bytes as the digits of a number: a byte is worth its rank in its alphabet.
// Byte values that no key has take no room, so text is spread as evenly as
// binary numbers are.
//
// A key that spells the number v has position 2v+1. Any other key, which ends
// early or has a byte outside an alphabet, has the even position between its
// neighbours.
type model []byte

// An alphabet is a set of byte values: the first and last value of each of its
// runs, in ascending order.
type alphabet []byte

// In a model, each alphabet starts with a tag. The numbers are stored.
const (
	maxRuns   = 8    // tags 1 to maxRuns: so many runs follow
	tagCommon = 16   // plus an index in commonAlphabets
	tagASCII  = 0x80 // plus the only value, which is below 0x80
)

var commonAlphabets = [...]alphabet{
	alphabet("\x00\xff"),
	alphabet("\x00\x00"),
	alphabet("09"),
	alphabet("05"),
	alphabet("09af"),
	alphabet("09AF"),
	alphabet("az"),
	alphabet("AZ"),
	alphabet("09az"),
	alphabet("09AZ"),
	alphabet("09AZaz"),
}

// tagged has the alphabet of each tag that stands alone.
var tagged = func() (all [256]alphabet) {
	copy(all[tagCommon:], commonAlphabets[:])
	for only := range byte(0x80) {
		all[tagASCII+only] = alphabet{only, only}
	}
	return all
}()

// rank returns the number of values in a that are below b, whether b is one of
// them, and the size of a.
func (a alphabet) rank(b byte) (rank uint64, member bool, size uint64) {
	var below, upTo, all int
	for ; len(a) >= 2; a = a[2:] {
		n, at := int(a[1]-a[0])+1, int(b)-int(a[0])
		below += min(max(at, 0), n)
		upTo += min(max(at+1, 0), n)
		all += n
	}
	return uint64(below), upTo > below, uint64(all)
}

// valid reports whether m can be read to its end.
func (m model) valid() bool {
	for len(m) > 0 {
		if tag := int(m[0]); tagged[tag] == nil && (tag == 0 || tag > maxRuns || len(m) <= 2*tag) {
			return false
		}
		_, m = m.next()
	}
	return true
}

// next splits off the first alphabet.
func (m model) next() (alphabet, model) {
	tag := int(m[0])
	if tag > maxRuns {
		return tagged[tag], m[1:]
	}
	return alphabet(m[1 : 1+2*tag]), m[1+2*tag:]
}

// spell adds the bytes of key as digits to the number v, for as long as they are
// in their alphabets. It returns the new number, how many bytes it took, and the
// alphabets that are left.
func (m model) spell(v uint64, key []byte) (uint64, int, model) {
	n := 0
	for ; n < len(key) && len(m) > 0; n++ {
		a, rest := m.next()
		rank, member, size := a.rank(key[n])
		if !member {
			break
		}
		v, m = v*size+rank, rest
	}
	return v, n, m
}

// position returns the position of a key that spells v and goes on with rest.
// It also reports whether that key is the least with an odd position: whether it
// spells a whole number and ends there.
func (m model) position(v uint64, rest []byte) (pos uint64, least bool) {
	v, n, m := m.spell(v, rest)
	if len(m) == 0 {
		return 2*v + 1, n == len(rest)
	}
	var b byte // a byte that is missing has the rank of 0
	if n < len(rest) {
		b = rest[n]
	}
	for ; len(m) > 0; b = 0 {
		var a alphabet
		a, m = m.next()
		rank, _, size := a.rank(b)
		v = v*size + rank
	}
	return 2 * v, false
}

// below returns the highest position that a key can have if it is less than the
// bound that spells v and goes on with rest.
func (m model) below(v uint64, rest []byte) uint64 {
	pos, least := m.position(v, rest)
	if least {
		pos--
	}
	return pos
}
