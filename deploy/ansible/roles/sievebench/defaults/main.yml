# An inventory may set these, for a host or for all.

# Holds the program, the peer key and the profile; and the data and the log, where there is no systemd.
sievebench_dir: "~/sievebench/{{ inventory_hostname }}"
# The program to copy, on the controller. Set it for hosts of another architecture.
sievebench_binary: "{{ sievebench_own_binary if sievebench_own_binary is defined else lookup('ansible.builtin.pipe', 'command -v sievebench') }}"
# The IP address or name at which other hosts reach this one. By default it is ansible_host, if that is an
# IP address, and otherwise the host's own.
sievebench_address: ""
# The node's port. Measurements use the next one.
sievebench_port: 7400
# The port of the node's API, on loopback.
sievebench_api_port: 8400
# Whether the node runs under the systemd unit, and not as a plain process.
sievebench_systemd: "{{ sievebench_host.systemd }}"
# How many hosts measure their rates at once, or 0 for all. Many on the same cores would starve each other.
sievebench_at_once: 0

# sievebench fleet sets these from its flags.

sievebench_out: "{{ lookup('ansible.builtin.env', 'PWD') }}"
sievebench_calibrate_flags: []
sievebench_link_flags: []
# In each round every host is in at most one test. As many rounds as hosts measure every pair.
sievebench_link_rounds: 5
sievebench_timeout: 3600
sievebench_start_in: "{{ 5 + 0.6 * ansible_play_hosts | length }}"
sievebench_wait: true
sievebench_delete_data: false

# These follow from the others.

sievebench_process: "{{ ['sh', '-c', lookup('ansible.builtin.file', sievebench_script), 'process.sh', sievebench_dir] }}"
sievebench_script: "{{ playbook_dir }}/roles/sievebench/files/process.sh"
sievebench_api: "http://127.0.0.1:{{ sievebench_api_port }}"
