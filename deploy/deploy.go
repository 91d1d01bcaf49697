// Package deploy holds the files that put nodes on hosts.
package deploy

import "embed"

// Files has the systemd unit, and under ansible/ the playbooks that sievebench fleet runs.
//
//go:embed sievebench.service ansible/*.yml ansible/roles ansible/callback_plugins/*.py
var Files embed.FS
