# Gathers each host's profile, and the links between the hosts, in sievebench_out.
- name: Calibrate
  hosts: "{{ sievebench_hosts | default('all') }}"
  gather_facts: false
  roles: [sievebench]
  tasks:
    - name: Calibrate
      ansible.builtin.command:
        argv: >-
          {{ sievebench_process + ['run', 'calibrate', '--nodes', ansible_play_hosts_all | length | string]
             + sievebench_calibrate_flags + ['--label', inventory_hostname, '--out', 'profile.json'] }}
      timeout: "{{ sievebench_timeout }}"
      throttle: "{{ sievebench_at_once }}"

    - name: Fetch the profile
      ansible.builtin.fetch:
        src: "{{ sievebench_host.dir }}/profile.json"
        dest: "{{ sievebench_out }}/profiles/{{ inventory_hostname }}.json"
        flat: true

    - name: Measure the links
      ansible.builtin.import_role: {name: sievebench, tasks_from: links}
