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

func (a alphabet) size() uint64 {
	var n uint64
	for ; len(a) >= 2; a = a[2:] {
		n += uint64(a[1]-a[0]) + 1
	}
	return n
}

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
		switch tag := int(m[0]); {
		case tag >= tagASCII, tag >= tagCommon && tag < tagCommon+len(commonAlphabets):
			m = m[1:]
		case tag >= 1 && tag <= maxRuns && len(m) > 2*tag:
			m = m[1+2*tag:]
		default:
			return false
		}
	}
	return true
}

// position returns the position of key, and whether key is the least of all
// that have an odd position: whether it spells a number and ends there.
func (m model) position(key []byte) (pos uint64, least bool) {
	var v uint64
	spelled, depth := true, 0
	for i := 0; i < len(m); depth++ {
		tag := int(m[i])
		i++
		spelled = spelled && depth < len(key)
		var a alphabet
		switch {
		case tag >= tagASCII:
			if only := byte(tag - tagASCII); spelled && key[depth] != only {
				if spelled = false; key[depth] > only {
					v++
				}
			}
			continue
		case tag >= tagCommon:
			a = commonAlphabets[tag-tagCommon]
		default:
			a = alphabet(m[i : i+2*tag])
			i += 2 * tag
		}
		if spelled {
			rank, member, size := a.rank(key[depth])
			v, spelled = v*size+rank, member
		} else {
			v *= a.size()
		}
	}
	if spelled {
		return 2*v + 1, depth == len(key)
	}
	return 2 * v, false
}

// below returns the highest position that a key less than bound can have.
func (m model) below(bound []byte) uint64 {
	pos, least := m.position(bound)
	if least {
		pos--
	}
	return pos
}
