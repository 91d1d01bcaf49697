package results

import "fmt"

// Experiment is what a [Run] was asked to find out.
type Experiment struct {
	Title string `json:"title,omitempty"`
	// Text is the experiment's file, which runs it again.
	Text    string `json:"text"`
	Repeats int    `json:"repeats"`
	// Hosts are those of the inventory, if nodes ran on other hosts than the run's own.
	Hosts    []Host    `json:"hosts,omitempty"`
	Sections []Section `json:"sections"`
}

// Section is one sweep of an experiment: a question, and its answer in a sentence.
type Section struct {
	// Name is unique, and each of the section's figures has it.
	Name     string `json:"name"`
	Suite    string `json:"suite"`
	Question string `json:"question"`
	Answer   string `json:"answer"`
	// A report draws each Charted metric against each Swept parameter, and tables the other metrics.
	Swept   []Parameter `json:"swept"`
	Charted []string    `json:"charted"`
	// Fixed gives the units of the parameters that the figures state and that are not swept.
	Fixed []Parameter `json:"fixed,omitempty"`
}

// Parameter is a key of an experiment. It has no Unit if its values are words or plain numbers.
type Parameter struct {
	Name string `json:"name"`
	Unit Unit   `json:"unit,omitempty"`
}

// The limits on an experiment, which bound the charts of its report.
const (
	maxSections = 200
	maxSwept    = 20
	maxCharted  = 20
)

func (e *Experiment) check(c *checker) {
	if e == nil {
		return
	}
	c.notNegative("experiment.repeats", float64(e.Repeats))
	c.within("the number of sections", float64(len(e.Sections)), 1, maxSections)
	for _, h := range e.Hosts {
		h.check(c)
	}
	seen := map[string]bool{}
	for _, s := range e.Sections {
		c.present("a section's name", s.Name)
		c.within("the number of swept parameters", float64(len(s.Swept)), 0, maxSwept)
		c.within("the number of charted metrics", float64(len(s.Charted)), 0, maxCharted)
		if seen[s.Name] {
			c.fail(fmt.Errorf("section %.200q stands twice", s.Name))
		}
		seen[s.Name] = true
	}
}
