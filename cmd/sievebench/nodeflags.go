package main

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/peerkey"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/results"
)

// nodeOptions are the flags of a node. Those that name files become part of the Config once they are read.
type nodeOptions struct {
	node.Config
	genesisFile, profileFile, checkpointFile, peerKeyFile string
	logFormat                                             logFormat
	logLevel                                              slog.Level
}

func (o *nodeOptions) addFlags(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.String(configFlag, "", "TOML `file` with any of these flags as its keys")
	flags.Var(pathFlag(&o.genesisFile), "genesis", "the network's genesis `file`")
	flags.Var(pathFlag(&o.DataDir), "data", "`directory` for the history, the chain and the peer key")
	flags.Var(spanFlag(&o.Retain), "retain", "drop proofs and messages older than this, and keep the chain (default: drop nothing)")
	flags.Var(pathFlag(&o.checkpointFile), "checkpoint", "join from this `file`, from /v1/checkpoint of a node that you trust")
	flags.Var(pathFlag(&o.profileFile), "profile", "this host's profile `file`, which sets the backend and threads, and in proof format 1 the weight")
	flags.Var(weightFlag(&o.Weight), "weight", "the most to prove in a step; in proof format 1 also the weight to aim for")
	flags.BoolVar(&o.Tune, "tune", false, "in proof format 1, pick each weight from the speed of recent proofs")
	flags.IntVar(&o.Threads, "threads", 0, "threads to prove on (default: the profile's, or all)")
	flags.StringArrayVar(&o.Devices, "device", nil, "prove on this `ID`, which may repeat: cpu, opencl:N or all (default: the profile's, or cpu)")
	flags.Var(spanFlag(&o.Patience), "patience", "how long to hold commits once a third of the weight has gone; 0 commits as the paper does (default: 30 steps)")
	flags.BoolVar(&o.StartLate, "start-late", false, "start a network whose step 0 nobody ran; give it to one node, with the others as its peers. It also lets a node resume against a peer that claims to have pruned")
	flags.StringArrayVar(&o.Listen, "listen", nil, "`multiaddr` to take peers on; may be repeated (default: a free port on loopback)")
	flags.StringArrayVar(&o.Announce, "announce", nil, "`multiaddr` for others to dial in place of --listen, as behind a NAT; may be repeated")
	flags.StringArrayVar(&o.Peers, "peer", nil, "`multiaddr` of a node to stay connected to; may be repeated")
	flags.Var(pathFlag(&o.peerKeyFile), "peer-key", "`file` with a secret peer key, as a peer.key or 64 hex digits, in place of the data directory's own")
	flags.BoolVar(&o.NoDiscovery, "no-discovery", false, "dial only the given peers, and give out no addresses")
	flags.StringVar(&o.API, "api", "127.0.0.1:0", "`HOST:PORT` of the HTTP API; port 0 is any free one, and \"\" turns it off")
	o.logFormat = textLog
	flags.Var(logFormatFlag(&o.logFormat), "log-format", "text or json")
	flags.Var(logLevelFlag(&o.logLevel), "log-level", "debug, info, warn or error (default info)")
}

// complete checks the flags, and reads the files that they name.
func (o *nodeOptions) complete(cmd *cobra.Command) error {
	flags := cmd.Flags()
	err := requireFlags(cmd, "genesis", "data")
	switch config := flags.Lookup(configFlag).Value.String(); {
	case err != nil && config != "":
		return fmt.Errorf("%w, for which %s has no value either", err, config)
	case err != nil:
		return err
	case o.DataDir == "":
		return errors.New("--data must name a directory")
	case flags.Changed("weight") && o.Weight == 0:
		return errors.New("--weight must be above 0")
	case flags.Changed("patience") && o.Patience == 0:
		o.Patience = -1
	}
	o.Devices = strings.FieldsFunc(strings.Join(o.Devices, ","), func(r rune) bool { return r == ',' }) // as other commands take them
	o.Genesis, err = node.ReadGenesis(o.genesisFile)
	if err == nil && flags.Changed("profile") {
		o.Profile, err = results.ReadProfile(o.profileFile)
	}
	if err == nil && flags.Changed("checkpoint") {
		o.Checkpoint, err = node.ReadCheckpoint(o.checkpointFile)
	}
	if err == nil && flags.Changed("peer-key") {
		o.PeerKey = new([32]byte)
		*o.PeerKey, err = peerkey.Read(o.peerKeyFile)
	}
	return err
}

func spanFlag(target *time.Duration) parsedFlag[time.Duration] {
	parse := func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(text)
		if err != nil || d < 0 {
			return 0, errors.New("want a duration of 0 or more, like 90s, 10m or 7d")
		}
		return d, nil
	}
	return parsedFlag[time.Duration]{target, "duration", parse, time.Duration.String}
}
