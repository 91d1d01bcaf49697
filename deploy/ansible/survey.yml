# For sievebench experiment: readies the hosts, and has each estimate its rates.
- name: Survey the hosts
  hosts: "{{ sievebench_hosts }}"
  gather_facts: false
  roles: [sievebench]
  tasks:
    - name: Estimate the rates
      ansible.builtin.command:
        argv: "{{ sievebench_process + ['run', 'fleet', 'agent', 'estimate', '--hash', sievebench_hash, '--label', inventory_hostname] }}"
      timeout: 300
      throttle: "{{ sievebench_at_once }}"
      register: profile
      tags: report

    - name: Measure the links
      ansible.builtin.import_role: {name: sievebench, tasks_from: links}
