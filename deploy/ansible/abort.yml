# Stops the measurements that an interrupted playbook left running, and leaves a node alone.
- name: Stop measuring
  hosts: "{{ sievebench_hosts | default('all') }}"
  gather_facts: false
  tasks:
    - name: Stop measuring
      ansible.builtin.import_role: {name: sievebench, tasks_from: abort}
