package results

import (
	"regexp"
	"strconv"
	"strings"
)

// legacyWordings are the sentences of the releases whose warnings had no codes. Those files do not
// change, so neither does this list. A group named share is a percentage.
var legacyWordings = []struct {
	words *regexp.Regexp
	code  WarningCode
	suite string
}{
	{regexp.MustCompile(`^Other processes used (?P<share>[\d.]+)%`), WarnOtherLoad, ""},
	{regexp.MustCompile(`^The hypervisor took (?P<share>[\d.]+)%`), WarnSteal, ""},
	{regexp.MustCompile(`is capped at w_max`), WarnCapped, ""},
	{regexp.MustCompile(` was left out: `), WarnBackendWrong, "backends"},
	{regexp.MustCompile(`^No backend was`), WarnBackendUnclear, ""},
	{regexp.MustCompile(` and an adversary would use it`), WarnBackendSlower, ""},
	{regexp.MustCompile(`^Under half of the step`), WarnNarrowWindow, ""},
	{regexp.MustCompile(`^The link|^A step's burst`), WarnLink, ""},
	{regexp.MustCompile(`which reaches ρ`), WarnHeavyHost, ""},
	{regexp.MustCompile(` is lighter than `), WarnCrowdedOut, ""},
	{regexp.MustCompile(`^A flood`), WarnLongFlood, ""},
	{regexp.MustCompile(`^The (?P<suite>\w+) suite failed`), WarnSuiteFailed, ""},
	{regexp.MustCompile(`^A step's messages`), WarnSlowRelay, "network"},
	{regexp.MustCompile(`^Some messages|^The nodes |^The host was too slow to offer|^[Nn]ode \d|^Nodes were |^A transaction committed`), WarnOther, "network"},
	{regexp.MustCompile(`^too few samples`), WarnFewSamples, ""},
	{regexp.MustCompile(`^noisy`), WarnNoisy, ""},
}

// legacyWarning gives a code to a warning that was saved without one.
func legacyWarning(text string) Warning {
	for _, known := range legacyWordings {
		match := known.words.FindStringSubmatch(text)
		if match == nil {
			continue
		}
		w := Warning{Code: known.code, Text: text, Suite: known.suite}
		if i := known.words.SubexpIndex("suite"); i >= 0 {
			w.Suite = match[i]
		}
		if i := known.words.SubexpIndex("share"); i >= 0 {
			percent, _ := strconv.ParseFloat(match[i], 64) // 0 if it is no number
			w.Values = Values{"share": percent / 100}
		}
		return w
	}
	return Warning{Code: WarnOther, Text: text}
}

// isLegacyNameFor reports whether saved could be an Arm processor's name from a release that did not read its part number.
func isLegacyNameFor(saved, now string) bool {
	name, _, numbered := strings.Cut(now, ", implementer ")
	return numbered && (saved == Unknown || saved == name)
}
