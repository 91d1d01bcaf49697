- name: Run a node
  ansible.builtin.command:
    argv: "{{ sievebench_process + ['run', 'fleet', 'agent', 'trial'] }}"
    stdin: "{{ lookup('ansible.builtin.file', sievebench_out ~ '/jobs/' ~ inventory_hostname) | string }}"
  timeout: "{{ sievebench_timeout }}"
  register: trace
  tags: report
