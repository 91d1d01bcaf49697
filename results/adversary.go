package results

// Published is the basis of a figure that someone else measured.
const Published Basis = "published"

// Adversary is what an attack would cost, in devices of one kind.
type Adversary struct {
	Device         string  `json:"device"`
	CallsPerSecond float64 `json:"calls_per_second"`
	// Count is how many devices would pass the tolerated share. It may be a part of one.
	Count float64 `json:"count"`
	// Basis is that of the rate: Published or Extrapolated, with its Source; Measured, by a profile; or Given.
	Basis  Basis  `json:"basis"`
	Source string `json:"source,omitempty"`
}

// check passes nil, since early files have no adversary.
func (a *Adversary) check(c *checker) {
	if a == nil {
		return
	}
	c.present("adversary.device", a.Device)
	c.positive("adversary.calls_per_second", a.CallsPerSecond)
	c.positive("adversary.count", a.Count)
}
