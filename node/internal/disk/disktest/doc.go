// Package disktest gives a test a disk that can fill up, on Linux.
package disktest
