package node

import (
	"math"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/status"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// The node's own reasons to drop, beside those of the network.
const (
	dropMalformed    transport.Drop = "malformed"
	dropInvalidProof transport.Drop = "invalid_proof"
	dropDuplicate    transport.Drop = "duplicate"
	dropBadTx        transport.Drop = "bad_tx"
	dropPoolFull     transport.Drop = "pool_full"
	dropUnannounced  transport.Drop = "tx_not_gossiped"
	dropDiskBacklog  transport.Drop = "disk_backlog"
)

var verdictDrops = [...]transport.Drop{
	wire.Duplicate: dropDuplicate, wire.Future: transport.DropFuture, wire.Old: transport.DropOld, wire.OverBudget: transport.DropBudget, wire.DiskBehind: dropDiskBacklog,
}

const metricPrefix = "sievebench_"

type metrics struct {
	registry                                                     *prometheus.Registry
	futures                                                      *atomic.Int64
	switches, resumes                                            prometheus.Counter
	lastArrival                                                  prometheus.Gauge
	weight, inDoubt, storeBytes                                  prometheus.Gauge
	missed, deliveredWeight, filteredWeight, lateWeight, fetched prometheus.Counter
	proveSeconds, verifySeconds                                  prometheus.Histogram
	drops, doubts                                                *prometheus.CounterVec
}

func newMetrics(n *Node) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	gaugeOpts := func(name, help string) prometheus.GaugeOpts {
		return prometheus.GaugeOpts{Name: metricPrefix + name, Help: help}
	}
	counterOpts := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: metricPrefix + name + "_total", Help: help}
	}
	seconds := func(name, help string, least float64) prometheus.Histogram {
		return add.NewHistogram(prometheus.HistogramOpts{Name: metricPrefix + name + "_seconds", Help: help, Buckets: prometheus.ExponentialBuckets(least, 2, 16)})
	}
	m := &metrics{
		registry:        registry,
		futures:         &n.reporter.futures,
		switches:        add.NewCounter(counterOpts("switches", "Times that the node left its line for a heavier one.")),
		resumes:         add.NewCounter(counterOpts("resumes", "Times that the node went on after steps in which nobody sent.")),
		lastArrival:     add.NewGauge(gaugeOpts("last_arrival_seconds", "How far into the last step its last timely message came.")),
		weight:          add.NewGauge(gaugeOpts("weight", "Weight of the message sent in the last step, or 0.")),
		inDoubt:         add.NewGauge(gaugeOpts("in_doubt", "1 if the node was inactive or held its commits in the last step.")),
		storeBytes:      add.NewGauge(gaugeOpts("store_bytes", "Data in use on disk.")),
		missed:          add.NewCounter(counterOpts("missed_steps", "Steps in which the node sent no message.")),
		deliveredWeight: add.NewCounter(counterOpts("delivered_weight", "Weight that Sieve delivered.")),
		filteredWeight:  add.NewCounter(counterOpts("filtered_weight", "Valid weight that Sieve filtered out.")),
		lateWeight:      add.NewCounter(counterOpts("late_weight", "Valid weight that arrived after its step.")),
		fetched:         add.NewCounter(counterOpts("fetched_messages", "Messages that came by request and not by gossip.")),
		proveSeconds:    seconds("prove", "Time spent proving in a step.", 4e-3),
		verifySeconds:   seconds("verify", "Time to verify one proof.", 10e-6),
		drops:           add.NewCounterVec(counterOpts("dropped", "Things that were discarded or refused."), []string{"reason"}),
		doubts:          add.NewCounterVec(counterOpts("doubts", "Times that the node fell into doubt."), []string{"cause"}),
	}
	registry.MustRegister(statusCollector{n})
	add.NewGaugeFunc(gaugeOpts("weight_ceiling", "Weight that the node reaches in a good step."), func() float64 { return float64(n.reporter.ceiling.Load()) })
	add.NewCounterFunc(counterOpts("dropped_log_lines", "Lines that the log's reader did not take in time."), func() float64 { return float64(n.logQueue.Dropped()) })
	add.NewCounterFunc(counterOpts("received_bytes", "Traffic from peers."), func() float64 {
		received, _ := n.network.host.Traffic()
		return float64(received)
	})
	add.NewCounterFunc(counterOpts("sent_bytes", "Traffic to peers."), func() float64 {
		_, sent := n.network.host.Traffic()
		return float64(sent)
	})
	add.NewCounterFunc(counterOpts("relayed_bytes", "Messages from the relay, duplicates included."), func() float64 {
		received, _ := n.driver.copies()
		return float64(received)
	})
	add.NewCounterFunc(counterOpts("distinct_bytes", "Distinct messages from the relay."), func() float64 {
		_, distinct := n.driver.copies()
		return float64(distinct)
	})
	// A series that exists from the start lets an alert see its first rise.
	own := []transport.Drop{dropMalformed, dropInvalidProof, dropDuplicate, dropBadTx, dropPoolFull, dropUnannounced, dropDiskBacklog}
	for _, reason := range append(own, transport.Drops...) {
		m.drops.WithLabelValues(string(reason))
	}
	// Late messages raise no doubt, but dashboards may still ask for their series.
	for _, why := range []machine.Cause{
		machine.Started, machine.Paused, machine.ClockJump, machine.NoPeers, machine.NoLine, machine.Thin, machine.Alone, machine.Unheard,
		machine.Opposed, machine.RivalLine, "late_messages",
	} {
		m.doubts.WithLabelValues(string(why))
	}
	return m
}

func (m *metrics) drop(reason transport.Drop) {
	m.drops.WithLabelValues(string(reason)).Inc()
	if reason == transport.DropFuture {
		m.futures.Add(1)
	}
}

func (m *metrics) observe(r Report, missed uint64) {
	m.weight.Set(float64(r.Weight))
	m.storeBytes.Set(float64(r.StoreBytes))
	m.lateWeight.Add(float64(r.Late.Weight))
	m.lastArrival.Set(r.LastArrival.Seconds())
	m.missed.Add(float64(missed))
	m.deliveredWeight.Add(float64(r.Delivered.Weight))
	m.filteredWeight.Add(float64(r.Filtered.Weight))
	if r.Leaves > 0 {
		m.proveSeconds.Observe(r.Proving.Seconds())
	}
	if r.Doubtful {
		m.inDoubt.Set(1)
	} else {
		m.inDoubt.Set(0)
	}
}

// A statusCollector makes gauges of one status, so that they agree with each other and with the API.
type statusCollector struct{ node *Node }

// Describe says nothing, since the status exists only once the node has started.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, labels), prometheus.GaugeValue, value)
	}
	s := c.node.Status()
	gauge("step", "Current step by this host's clock.", float64(s.Step), nil)
	gauge("height", "Committed blocks on disk.", float64(s.Height), nil)
	gauge("pending_txs", "Transactions in the pool.", float64(s.Pending), nil)
	gauge("peers", "Connected peers of this network.", float64(s.Peers), nil)
	gauge("clock_offset_seconds", "This host's clock less those of its peers.", s.ClockOffset, nil)
	gauge("last_delivered_weight", "Weight of the last delivery.", float64(s.DeliveredWeight), nil)
	gauge("usual_weight", "Weight that a delivery usually has.", float64(s.UsualWeight), nil)
	gauge("needed_weight", "Weight under which the node holds its commits.", float64(s.NeededWeight), nil)
	gauge("reserve_used", "Greatest share of the reserve that a message took in the last ten steps.", s.ReserveUsed, nil)
	gauge("allowed_speedup", "The least speedup that the genesis makes possible.", s.AllowedSpeedup, nil)

	speedup, patience := 0.0, math.Inf(1)
	if s.Speedup != nil {
		speedup = s.Speedup.Total
	}
	if s.PatienceStepsLeft != nil {
		patience = float64(*s.PatienceStepsLeft)
	}
	gauge("speedup", "What an adversary with this node's hardware gains on it, or 0 before it has sent.", speedup, nil)
	gauge("patience_steps_left", "Steps until the node commits on the weight that is left, or +Inf if it holds no commits.", patience, nil)

	for _, d := range c.node.devices.status() {
		inService, label := 0.0, prometheus.Labels{"device": d.ID}
		if d.InService {
			inService = 1
		}
		gauge("device_in_service", "1 while the device proves.", inService, label)
		faults := prometheus.NewDesc(metricPrefix+"device_faults_total", "Times that the device has failed.", nil, label)
		out <- prometheus.MustNewConstMetric(faults, prometheus.CounterValue, float64(d.Faults))
	}

	found := map[string]float64{}
	for _, warning := range s.Warnings {
		found[warning.Code] = 1
	}
	if s.Diagnosis != nil {
		found[s.Diagnosis.Code] = 1
	}
	for _, code := range status.Codes {
		gauge("trouble", "1 while the status has a diagnosis or a warning with this code.", found[code], prometheus.Labels{"code": code})
	}
}
