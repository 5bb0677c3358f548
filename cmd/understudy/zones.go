package main

// A machine's own zone files come first. These serve where it has none, as in our image.
import _ "time/tzdata"
