//go:build !(amd64 || arm64) || purego

// Package prefetch asks the CPU to start loading memory that is needed soon.
package prefetch

// Line does nothing: plain Go has no prefetch instruction.
func Line(*byte) {}

// Lines does nothing either.
func Lines([]byte) {}
