- name: Stop the processes
  ansible.builtin.command:
    argv: "{{ sievebench_process + ['stop', 'node', 'calibrate', 'link', 'fleet'] }}"

- name: Look for the unit
  ansible.builtin.stat:
    path: "{{ sievebench_dir }}/fleet.conf"
  register: drop_in

- name: Stop the unit
  when: drop_in.stat.exists
  become: "{{ drop_in.stat.uid | default(0) != 0 }}"
  block:
    - name: Stop the unit
      ansible.builtin.systemd:
        name: sievebench
        state: stopped
        enabled: false

    - name: Delete the unit's data
      ansible.builtin.file:
        path: "{{ item }}"
        state: absent
      loop: [/var/lib/private/sievebench, /var/lib/sievebench, /etc/sievebench/genesis.json]
      when: sievebench_delete_data | bool

- name: Delete the data
  ansible.builtin.file:
    path: "{{ sievebench_dir }}/{{ item }}"
    state: absent
  loop: [data, genesis.json]
  when: sievebench_delete_data | bool
