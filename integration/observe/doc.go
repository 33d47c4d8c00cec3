// Package observe tests that observe mode reports what enforcement would change, and changes nothing itself.
package observe
