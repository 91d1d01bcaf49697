# For sievebench experiment: runs each host's job, from sievebench_out/jobs. A job ends by itself.
- name: Run a network
  hosts: "{{ sievebench_hosts }}"
  gather_facts: false
  tasks:
    - name: Run a node
      ansible.builtin.import_role: {name: sievebench, tasks_from: trial}
