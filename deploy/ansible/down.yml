# Stops each host's node. Its chain is kept, unless sievebench_delete_data is set.
- name: Stop the network
  hosts: "{{ sievebench_hosts | default('all') }}"
  gather_facts: false
  tasks:
    - name: Stop the node
      ansible.builtin.import_role: {name: sievebench, tasks_from: down}
