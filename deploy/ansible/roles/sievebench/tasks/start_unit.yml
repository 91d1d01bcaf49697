- name: Start the unit
  become: "{{ not sievebench_host.root }}"
  block:
    - name: Install the genesis
      ansible.builtin.copy:
        remote_src: true
        src: "{{ sievebench_host.dir }}/genesis.json"
        dest: /etc/sievebench/genesis.json
        mode: "0644"
        owner: root
        backup: true

    - name: Start the unit
      ansible.builtin.systemd:
        name: sievebench
        state: started
        enabled: true
        daemon_reload: true

- name: Wait for the node
  ansible.builtin.wait_for:
    port: "{{ sievebench_api_port }}"
    timeout: 30
    msg: the node did not start. See journalctl -u sievebench
