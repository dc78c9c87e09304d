// Package modules guards go.mod. Go gives whoever imports any package of a
// module at least the version of everything that the module requires, so a
// requirement that rises here rises in every user's build.
package modules
