- name: Stop measuring
  ansible.builtin.command:
    argv: "{{ sievebench_process + ['stop', 'calibrate', 'link', 'fleet'] }}"
  timeout: 45
