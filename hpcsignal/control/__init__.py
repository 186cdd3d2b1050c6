"""The controllers, which decide what signals show, and the interface that they share."""
