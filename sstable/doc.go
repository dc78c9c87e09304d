// Package sstable writes and reads table files: sorted entries that never change,
// which are what a store keeps on disk.
//
// A table has three parts. Its entries lie in data blocks of about 4 KiB. An index
// says which block can hold a key. A filter, of about 10 bits a key, says whether
// the table can hold the key at all. A [Reader] keeps the filter and the index in
// memory, so:
//
//   - a key that is there costs one read, of one block;
//   - a key that is not there costs no read, except for the one in a hundred or so
//     that the filter lets through.
//
// A store is a stack of such tables, and asks each filter in turn. That is why a
// miss costs no read there either.
//
// Tables from a [Writer] join a store through engine.DB.Ingest, which is far cheaper
// than putting their keys one by one. A Reader also opens a store's own tables, but
// one table is not the store: a newer one may replace or delete any of its keys.
package sstable
