// Package e2e tests the built programs as their users run them: with other
// people's NBD tools and, under the build tag kernel, on a real kernel in the
// guest of scripts/guest. The guest's scripts are in testdata.
package e2e
