- name: Check that the node needs no device
  ansible.builtin.fail:
    msg: >-
      its profile proves on a device, and the unit hides all devices. Set sievebench_systemd=false for this host,
      or calibrate it without --device
  when: sievebench_host.profile_devices and sievebench_host.profile_hash == plan.hash

# This copy also tells down.yml that the unit is the fleet's to stop.
- name: Write the unit's drop-in
  ansible.builtin.copy:
    src: fleet.conf
    dest: "{{ sievebench_host.dir }}/fleet.conf"
    mode: "0644"

- name: Install the unit
  become: "{{ not sievebench_host.root }}"
  block:
    - name: Make the unit's directories
      ansible.builtin.file:
        path: "{{ item }}"
        state: directory
        mode: "0755"
      loop: [/etc/sievebench, /etc/systemd/system/sievebench.service.d]

    - name: Install the unit
      ansible.builtin.copy:
        src: "{{ playbook_dir }}/../sievebench.service"
        dest: /etc/systemd/system/sievebench.service
        mode: "0644"

    - name: Install the node's files
      ansible.builtin.copy:
        remote_src: true
        src: "{{ sievebench_host.dir }}/{{ item.name }}"
        dest: "{{ item.dir }}/{{ item.name }}"
        mode: "{{ item.mode }}"
        owner: root
        backup: "{{ item.name != 'sievebench' }}"
      loop:
        - {name: sievebench, dir: /usr/local/bin, mode: "0755"}
        - {name: fleet.conf, dir: /etc/systemd/system/sievebench.service.d, mode: "0644"}
        - {name: node.toml, dir: /etc/sievebench, mode: "0644"}
        - {name: peer.key, dir: /etc/sievebench, mode: "0600"}
        - {name: profile.json, dir: /etc/sievebench, mode: "0644"}
      when: item.name != 'profile.json' or sievebench_host.profile_hash

- name: Ask whether the clock is set
  ansible.builtin.command: timedatectl show --property NTPSynchronized --value
  changed_when: false
  failed_when: false
  register: synchronized

# The unit waits that long for a clock that is not, and step 0 must come later.
- name: Note the unit's wait
  ansible.builtin.set_fact:
    sievebench_clock_wait: "{{ 0 if synchronized.stdout | default('') == 'yes' else 60 }}"
