package results

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/textfile"
)

// LinkFormat is the format that links are written in.
const LinkFormat = "sievebench-link/1"

const maxLinkFileSize = 64 << 10

// Link is what was measured between two hosts. It holds no address.
type Link struct {
	Origin
	// RoundTripSeconds is the median of RoundTripSamples, on the idle link.
	RoundTripSeconds float64   `json:"rtt_seconds"`
	RoundTripSamples []float64 `json:"rtt_samples"`
	// Bandwidth is the slower of Upload and Download. They are bits of data a second, without packet headers.
	Bandwidth float64 `json:"bandwidth_bits_per_second"`
	Upload    float64 `json:"upload_bits_per_second"`
	Download  float64 `json:"download_bits_per_second"`
	// ClockOffsetSeconds is this host's clock less the other's, give or take ClockErrorSeconds.
	ClockOffsetSeconds float64 `json:"clock_offset_seconds"`
	ClockErrorSeconds  float64 `json:"clock_error_seconds"`
	// BurstSeconds is from the sending of BurstBytes on a cold connection until the last has arrived, the slower way.
	BurstBytes     int       `json:"burst_bytes"`
	BurstSeconds   float64   `json:"burst_seconds"`
	Warnings       []string  `json:"warnings"`
	WarningDetails []Warning `json:"warning_details,omitempty"`
}

func (l *Link) check(c *checker) {
	c.within("rtt_seconds", l.RoundTripSeconds, tiny, MaxStepSeconds)
	for _, sample := range l.RoundTripSamples {
		c.positive("rtt_samples", sample)
	}
	c.within("bandwidth_bits_per_second", l.Bandwidth, 1, maxBandwidth)
	c.within("upload_bits_per_second", l.Upload, 0, maxBandwidth)
	c.within("download_bits_per_second", l.Download, 0, maxBandwidth)
	c.within("clock_offset_seconds", l.ClockOffsetSeconds, -huge, huge)
	c.within("clock_error_seconds", l.ClockErrorSeconds, 0, MaxStepSeconds)
	c.within("burst_bytes", float64(l.BurstBytes), 0, 1<<30)
	c.within("burst_seconds", l.BurstSeconds, 0, MaxStepSeconds)
}

// ReadLink opens and validates a link's file, in any Unicode encoding. An error names the file and the cause.
func ReadLink(path string) (*Link, error) {
	text, err := textfile.Read(path, maxLinkFileSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	link, err := parseLink(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return link, nil
}

// WriteLink saves a link atomically. It refuses one that ReadLink would.
func WriteLink(path string, l *Link) error {
	text, err := json.MarshalIndent(l, "", "  ")
	if err == nil {
		_, err = parseLink(text)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return atomicfile.Write(path, append(text, '\n'))
}

func parseLink(text []byte) (*Link, error) {
	text = standardDates(text)
	var head struct {
		Format string `json:"format"`
		// An offset may be 0, so only a pointer shows that it is lost.
		Offset *float64 `json:"clock_offset_seconds"`
	}
	if err := json.NewDecoder(bytes.NewReader(text)).Decode(&head); err != nil {
		return nil, explainJSON(text, err)
	}
	format := head.Format
	kind, version, _ := strings.Cut(format, "/")
	if n, err := strconv.Atoi(version); strings.HasPrefix(LinkFormat, kind+"/") && err == nil && n > 1 {
		return nil, fmt.Errorf("its format %.60s is newer than this build's %s: upgrade sievebench", format, LinkFormat)
	}
	if format != LinkFormat {
		return nil, errors.New("it is not a link's file: make one with sievebench link --out")
	}
	link := new(Link)
	if err := json.Unmarshal(text, link); err != nil {
		return nil, explainJSON(text, err)
	}
	if head.Offset == nil {
		return nil, errors.New("clock_offset_seconds is missing")
	}
	return link, checked(link.check)
}
