package compaction_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/compaction"
)

var busy, calm = compaction.Situation{}, compaction.Situation{Calm: true}

// A scenario is a tree before and after all the jobs that it needs. The pictures are
// explained in model_test.go. If there are no jobs, after is left out.
type scenario struct {
	name      string
	situation compaction.Situation
	before    string
	jobs      []string
	after     string
}

func play(t *testing.T, scenarios []scenario) {
	for _, c := range scenarios {
		t.Run(c.name, func(t *testing.T) {
			s := parse(t, c.before)
			if c.jobs == nil {
				c.after = c.before
			}
			jobs, want := s.settle(c.situation), strings.Join(lines(c.after), "\n")+"\n"
			if !slices.Equal(jobs, c.jobs) || s.String() != want {
				t.Errorf("the jobs %q left\n%vwant %q and\n%s", jobs, s, c.jobs, want)
			}
		})
	}
}

func TestRunsAreKeptFew(t *testing.T) {
	play(t, []scenario{{
		name:      "a busy store leaves a smaller run above the oldest",
		situation: busy,
		before: `
			    [--------]
			[--------][--------]`,
	}, {
		name:      "a busy store merges down when the newer runs are as large as the oldest",
		situation: busy,
		before: `
			     [--------]
			     [--------]
			[--------][--------]`,
		jobs: []string{"merge down"},
		after: `
			[========][========]`,
	}, {
		name:      "only the tables beneath the newer runs count, and only they are rewritten",
		situation: busy,
		before: `
			          [--------]
			[--------][--------][--------][--------]`,
		jobs: []string{"merge down"},
		after: `
			[--------][========][--------][--------]`,
	}, {
		name:      "tables that overlap nothing move down as they are",
		situation: busy,
		before: `
			                              [--------]
			                    [--------]
			[--------][--------]`,
		jobs: []string{"merge down"},
		after: `
			[--------][--------][--------][--------]`,
	}, {
		name:      "a calm store merges down a twelfth",
		situation: calm,
		before: `
			    |
			[--------]`,
		jobs: []string{"merge down"},
		after: `
			[========]`,
	}, {
		name:      "a calm store leaves less than a twelfth",
		situation: calm,
		before: `
			[..................]
			[--------][--------]`,
	}, {
		name:      "the end of a burst pays for a merge of twice its size",
		situation: compaction.Situation{Calm: true, Burst: 10 * columnBytes},
		before: `
			[..................]
			[--------][--------]`,
		jobs: []string{"merge down"},
		after: `
			[==================]`,
	}, {
		name:      "a smaller burst does not",
		situation: compaction.Situation{Calm: true, Burst: 9 * columnBytes},
		before: `
			[..................]
			[--------][--------]`,
	}, {
		name:      "a calm store merges the small runs above a large one",
		situation: calm,
		before: `
			  [......]
			[..................]
			[--------][--------]`,
		jobs: []string{"merge down"},
		after: `
			[==================]
			[--------][--------]`,
	}, {
		name:      "a calm store waits for the job in progress",
		situation: calm,
		before: `
			    |
			[--------]
			          [--------] *`,
	}, {
		name:      "a busy store works around it",
		situation: busy,
		before: `
			[---] *
			[--------]
			[--------]`,
		jobs: []string{"merge down"},
		after: `
			[---] *
			[========]`,
	}, {
		name:      "seven runs of one size wait",
		situation: busy,
		before: `
			[......]
			[......]
			[......]
			[......]
			[......]
			[......]
			[......]
			[--------]`,
	}, {
		name:      "eight are merged with each other",
		situation: busy,
		before: `
			[......]
			[......]
			[......]
			[......]
			[......]
			[......]
			[......]
			[......]
			[--------]`,
		jobs: []string{"tier"},
		after: `
			[======]
			[--------]`,
	}, {
		name:      "but not if one of them dominates",
		situation: busy,
		before: `
			[.]
			[.]
			[.]
			[.]
			[.]
			[.]
			[.]
			[........]
			[--------]`,
	}, {
		name:      "a merge that does not fit is put off",
		situation: compaction.Situation{FreeBytes: 19 * columnBytes},
		before: `
			[--------]
			[--------]`,
	}, {
		name:      "one that just fits is not",
		situation: compaction.Situation{FreeBytes: 20 * columnBytes},
		before: `
			[--------]
			[--------]`,
		jobs: []string{"merge down"},
		after: `
			[========]`,
	}, {
		name:      "nothing fits in less than no room",
		situation: compaction.Situation{FreeBytes: -1},
		before: `
			[--------]
			[--------]`,
	}, {
		name:      "eight small neighbours are joined",
		situation: busy,
		before: `
			[--------]||||||||[--------]`,
		jobs: []string{"small tables"},
		after: `
			[--------][======][--------]`,
	}, {
		name:      "seven are not",
		situation: calm,
		before: `
			[--------]|||||||[--------]|`,
	}})
}

func TestTooManyRunsAreMerged(t *testing.T) {
	play(t, []scenario{{
		name:      "fifteen wait",
		situation: busy,
		before: `
			[.]
			[.]
			[.]
			[.]
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *`,
	}, {
		name:      "of sixteen, four of one size are merged beside a job",
		situation: busy,
		before: `
			[.]
			[.]
			[.]
			[.]
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *`,
		jobs: []string{"many runs"},
		after: `
			[=]
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *`,
	}, {
		name:      "two are not",
		situation: busy,
		before: `
			[.]
			[.]
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *
			[--------] *`,
	}})
}

func TestSpaceComesBackWithoutWrites(t *testing.T) {
	play(t, []scenario{{
		name:      "a deleted table is dropped",
		situation: busy,
		before: `
			[--------][DDDDDDDD][--------]`,
		jobs: []string{"deleted range"},
		after: `
			[--------]          [--------]`,
	}, {
		name:      "so is a whole run",
		situation: busy,
		before: `
			[DDD][DDD]
			[--------][--------]`,
		jobs: []string{"deleted range"},
		after: `
			[--------][--------]`,
	}, {
		name:      "a stale table is rewritten, however busy the store",
		situation: busy,
		before: `
			[--------][SSSSSSSS][--------]`,
		jobs: []string{"expired keys"},
		after: `
			[--------][========][--------]`,
	}, {
		name:      "so is one under many range tombstones",
		situation: busy,
		before: `
			[--------][rrrrrrrr][--------]`,
		jobs: []string{"many deleted ranges"},
		after: `
			[--------][========][--------]`,
	}, {
		name:      "tombstones at the bottom go",
		situation: busy,
		before: `
			[--------][tttttttt][--------]`,
		jobs: []string{"tombstones"},
		after: `
			[--------]          [--------]`,
	}, {
		name:      "unless a snapshot needs them",
		situation: calm,
		before: `
			[--------][pppppppp][--------]`,
	}, {
		name:      "tombstones weigh as much as the values that they free",
		situation: busy,
		before: `
			[tttttttt]
			[--------][--------]`,
		jobs: []string{"merge down"},
		after: `
			          [--------]`,
	}, {
		name:      "tombstones are not moved to the bottom",
		situation: busy,
		before: `
			          [tttttttt]
			[--------]`,
		jobs: []string{"merge down"},
		after: `
			[--------]`,
	}, {
		name:      "a busy store leaves a few tombstones",
		situation: busy,
		before: `
			[t][.......................................................]
			[--------][--------][--------][--------][--------][--------]`,
	}, {
		name:      "a calm one takes them to the bottom, and leaves the rest of their run",
		situation: calm,
		before: `
			[t]       [................................................]
			[--------][--------][--------][--------][--------][--------]`,
		jobs: []string{"tombstones"},
		after: `
			          [................................................]
			   [=====][--------][--------][--------][--------][--------]`,
	}, {
		name:      "a busy store leaves dead and outdated tables",
		situation: busy,
		before: `
			[XXXXXXXX][OOOOOOOO]`,
	}, {
		name:      "a calm one rewrites them, unless little is dead",
		situation: calm,
		before: `
			[OOOOOOOO][XXXXXXXX][xxxxxxxx]`,
		jobs: []string{"dead entries", "outdated table"},
		after: `
			[========][========][xxxxxxxx]`,
	}, {
		name:      "on a full volume a little is enough",
		situation: compaction.Situation{Full: true, FreeBytes: 1},
		before: `
			[OOOOOOOO][XXXXXXXX][xxxxxxxx]`,
		jobs: []string{"dead entries", "dead entries"},
		after: `
			[OOOOOOOO][========][========]`,
	}, {
		name:      "on a full volume space comes before merging",
		situation: compaction.Situation{Full: true},
		before: `
			[--------]
			[--------][SSS]`,
		jobs: []string{"expired keys", "merge down"},
		after: `
			[========][===]`,
	}, {
		name:      "otherwise merging does",
		situation: busy,
		before: `
			[--------]
			[--------][SSS]`,
		jobs: []string{"merge down", "expired keys"},
		after: `
			[========][===]`,
	}, {
		name:      "an outdated table waits for room",
		situation: compaction.Situation{Calm: true, FreeBytes: 5 * columnBytes},
		before: `
			[OOOOOOOO][OOO]`,
		jobs: []string{"outdated table"},
		after: `
			[OOOOOOOO][===]`,
	}, {
		name:      "a busy run is left alone",
		situation: calm,
		before: `
			[DDD][SSS][XXX][OOO][ttt]|||||||| *`,
	}})
}
