package store

// Long is the flag -long, for the tests that run whole nodes.
var Long = long
