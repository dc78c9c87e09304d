package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/engine"
)

// The table's keys. A row's ends in its number, and a page's in that of its
// first row. A page holds the signatures of consecutive rows, so that a query
// steps over few entries.
const (
	tablePrefix = "widetable/"
	columnsKey  = tablePrefix + "columns"
	rowPrefix   = tablePrefix + "row/"
	pagePrefix  = tablePrefix + "signatures/"

	pageRows = 1024
)

var errDamaged = errors.New("the store's table is not as widetable wrote it; load it into a new directory")

func numbered(prefix string, n int64) []byte {
	return binary.BigEndian.AppendUint64([]byte(prefix), uint64(n))
}

func encodeRow(fields []string) (data []byte) {
	for _, field := range fields {
		data = append(binary.AppendUvarint(data, uint64(len(field))), field...)
	}
	return data
}

func decodeRow(data []byte) (fields []string, err error) {
	for len(data) > 0 {
		size, n := binary.Uvarint(data)
		if n <= 0 || size > uint64(len(data)-n) {
			return nil, errDamaged
		}
		fields, data = append(fields, string(data[n:][:size])), data[n:][size:]
	}
	return fields, nil
}

// load stores the rows that next returns before io.EOF, and their signatures.
// The names of the columns go in last, so that a load that fails leaves no table
// that could answer from a part of its rows.
func load(db *engine.DB, columns []string, next func() ([]string, error)) (rows int64, err error) {
	for i, name := range columns {
		if slices.Contains(columns[:i], name) {
			return 0, fmt.Errorf("two columns are named %q; rename one", name)
		}
	}
	if exists, err := db.Has([]byte(columnsKey)); err != nil {
		return 0, err
	} else if exists {
		return 0, errors.New("the store already has a table; load into a new directory")
	}
	// An earlier load may have failed midway.
	if err := db.DeletePrefix([]byte(tablePrefix)); err != nil {
		return 0, err
	}
	for {
		n, err := loadPage(db, rows, signatureBytes(len(columns)), next)
		if err != nil {
			return 0, err
		}
		if rows += n; n < pageRows {
			return rows, db.Put([]byte(columnsKey), encodeRow(columns))
		}
	}
}

// loadPage stores up to pageRows rows from number first on.
func loadPage(db *engine.DB, first int64, width int, next func() ([]string, error)) (n int64, err error) {
	batch := db.NewBatch()
	var page []byte
	for ; n < pageRows; n++ {
		fields, err := next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
		s := make(signature, width)
		for column, value := range fields {
			s.add(column, value)
		}
		page = append(page, s...)
		if err := batch.Put(numbered(rowPrefix, first+n), encodeRow(fields)); err != nil {
			return 0, err
		}
	}
	if err := batch.Put(numbered(pagePrefix, first), page); err != nil {
		return 0, err
	}
	return n, batch.Commit()
}

type table struct {
	db      *engine.DB
	columns []string
}

func openTable(db *engine.DB) (table, error) {
	data, err := db.Get([]byte(columnsKey))
	if errors.Is(err, engine.ErrNotFound) {
		return table{}, errors.New("the store has no table; widetable load makes one")
	} else if err != nil {
		return table{}, err
	}
	columns, err := decodeRow(data)
	if err != nil || columns == nil {
		return table{}, errDamaged
	}
	return table{db, columns}, nil
}

// A condition asks that a column has a value.
type condition struct {
	column int
	value  string
}

// parse reads terms of the form COLUMN=VALUE.
func (t table) parse(terms []string) ([]condition, error) {
	conditions := make([]condition, len(terms))
	for i, text := range terms {
		column := slices.IndexFunc(t.columns, func(name string) bool { return strings.HasPrefix(text, name+"=") })
		if column < 0 {
			return nil, fmt.Errorf("%q is not COLUMN=VALUE for any of the columns %q", text, t.columns)
		}
		conditions[i] = condition{column, text[len(t.columns[column])+1:]}
	}
	return conditions, nil
}

// cost counts the rows of the table, those that a query read, and those that it kept.
type cost struct{ rows, read, matched int64 }

// find passes to use each row that meets all conditions, in the table's order.
func (t table) find(conditions []condition, use func(fields []string) error) (c cost, err error) {
	query := make(signature, signatureBytes(len(t.columns)))
	for _, want := range conditions {
		query.add(want.column, want.value)
	}
	for page, err := range t.db.Scan(&engine.IterOptions{Prefix: []byte(pagePrefix)}) {
		if err != nil {
			return c, err
		}
		if len(page.Value)%len(query) != 0 {
			return c, errDamaged
		}
		var candidates [][]byte
		for s := range slices.Chunk(signature(page.Value), len(query)) {
			if s.covers(query) {
				candidates = append(candidates, numbered(rowPrefix, c.rows))
			}
			c.rows++
		}
		matches, err := t.check(candidates, conditions)
		if err != nil {
			return c, err
		}
		c.read, c.matched = c.read+int64(len(candidates)), c.matched+int64(len(matches))
		for _, fields := range matches {
			if err := use(fields); err != nil {
				return c, err
			}
		}
	}
	return c, nil
}

// check reads the rows with these keys and returns those that truly meet the
// conditions. A signature only ever says "maybe".
func (t table) check(keys [][]byte, conditions []condition) (matches [][]string, err error) {
	rows, err := t.db.MultiGet(keys)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		fields, err := decodeRow(row)
		if err != nil || len(fields) != len(t.columns) {
			return nil, errDamaged
		}
		if !slices.ContainsFunc(conditions, func(want condition) bool { return fields[want.column] != want.value }) {
			matches = append(matches, fields)
		}
	}
	return matches, nil
}
