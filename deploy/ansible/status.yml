# Asks each host's node how it is doing.
- name: Ask the nodes
  hosts: "{{ sievebench_hosts | default('all') }}"
  gather_facts: false
  tasks:
    - name: Ask the node
      ansible.builtin.import_role: {name: sievebench, tasks_from: status}
