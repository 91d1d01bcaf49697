# Runs a node of sievebench_plan on each host. Hosts that have a network already keep it, and the others join it.
- name: Start the network
  hosts: "{{ sievebench_hosts | default('all') }}"
  gather_facts: false
  roles: [sievebench]
  vars:
    plan_text: "{{ lookup('ansible.builtin.file', sievebench_plan) | string }}"
    plan_file: "{{ plan_text | from_json }}"
    plan: "{{ plan_file.deadline | default(plan_file) }}"
    described: "{{ ansible_play_hosts | map('extract', hostvars, 'sievebench_host') | list }}"
    members: "{{ described | selectattr('genesis') | list }}"
    under_systemd: "{{ sievebench_systemd | bool }}"
  tasks:
    - name: Check that the hosts have no other network
      ansible.builtin.assert:
        that:
          - members | map(attribute='genesis') | unique | length <= 1
          - members | rejectattr('plan_created', 'equalto', plan_file.created) | list | length == 0
        fail_msg: >-
          the hosts hold a network of another plan. Give that plan, or delete its chain with
          sievebench fleet down --delete-data
        quiet: true
      run_once: true

    - name: Copy the plan
      ansible.builtin.copy:
        src: "{{ sievebench_plan }}"
        dest: "{{ sievebench_host.dir }}/plan.json"
        mode: "0644"

    - name: Write the node's settings
      ansible.builtin.template:
        src: roles/sievebench/templates/node.toml.j2
        dest: "{{ sievebench_host.dir }}/node.toml"
        mode: "0644"

    - name: Install the unit, where systemd runs
      ansible.builtin.include_role: {name: sievebench, tasks_from: unit}
      when: under_systemd

    # It is made last, since whoever has it can do the work of step 0 in advance.
    - name: Make the genesis
      ansible.builtin.command:
        argv: "{{ sievebench_process + ['run', 'genesis', '--profile', 'plan.json', '--start-in', lead ~ 's', '--out', '-'] }}"
      vars:
        clock_waits: "{{ ansible_play_hosts | map('extract', hostvars) | selectattr('sievebench_clock_wait', 'defined') | map(attribute='sievebench_clock_wait') | list }}"
        lead: "{{ sievebench_start_in | float + (clock_waits | map('int') | list + [0]) | max }}"
      when: members | length == 0
      run_once: true
      register: made

    - name: Share the genesis
      ansible.builtin.set_fact:
        sievebench_network:
          genesis: "{{ (members[0].genesis if members else made.stdout ~ '\n') | string }}"
          probe: "sievebench fleet up {{ now(utc=true).isoformat() }}"
      run_once: true
      register: network
      tags: report

    - name: Copy the genesis
      ansible.builtin.copy:
        content: "{{ sievebench_network.genesis | string }}"
        dest: "{{ sievebench_host.dir }}/genesis.json"
        mode: "0644"

    - name: Start the unit, where systemd runs
      ansible.builtin.include_role: {name: sievebench, tasks_from: start_unit}
      when: under_systemd

    - name: Start a plain process, where it does not
      ansible.builtin.command:
        argv: "{{ sievebench_process + ['start', 'node', '--config', 'node.toml'] }}"
      when: not under_systemd

    - name: Commit a transaction
      ansible.builtin.uri:
        url: "{{ sievebench_api }}/v1/tx?wait=30s"
        method: POST
        body: "{{ sievebench_network.probe }}"
        timeout: 40
        use_proxy: false
      register: receipt
      until: receipt.status == 200
      retries: "{{ ((sievebench_start_in | float + 60 + 12 * plan.step_seconds) / 30) | round(0, 'ceil') | int }}"
      delay: 2
      when: sievebench_wait | bool
      tags: report
