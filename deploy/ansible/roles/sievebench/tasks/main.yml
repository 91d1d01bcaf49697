- name: Make the directory
  ansible.builtin.file:
    path: "{{ sievebench_dir }}"
    state: directory
    mode: "0700"

- name: Copy the program
  ansible.builtin.copy:
    src: "{{ sievebench_binary }}"
    dest: "{{ sievebench_dir }}/sievebench"
    mode: "0755"

- name: Describe the host
  ansible.builtin.command:
    argv: >-
      {{ sievebench_process + ['run', 'fleet', 'agent', 'describe', '--address', sievebench_address | string,
         '--reached-at', ansible_host | default(inventory_hostname) | string, '--port', sievebench_port | string] }}
  changed_when: false
  register: description
  tags: report

- name: Note the description
  ansible.builtin.set_fact:
    sievebench_host: "{{ description.stdout | from_json }}"
