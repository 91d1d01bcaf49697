# Hosts whose numbers add up to the turn are a pair, and the lower one dials.
- name: Measure a link
  vars:
    own: "{{ sievebench_ring.index(inventory_hostname) }}"
    other: "{{ (turn - own | int) % sievebench_ring | length }}"
    partner: "{{ sievebench_ring[other | int] }}"
  when: own | int < other | int and partner in ansible_play_hosts
  block:
    - name: Measure a link
      ansible.builtin.command:
        argv: "{{ ['./sievebench', 'link', hostvars[partner].sievebench_host.test_announce, '--out', 'link.json'] + sievebench_link_flags }}"
        chdir: "{{ sievebench_host.dir }}"
      timeout: 300
      ignore_errors: true
      register: measured

    - name: Fetch the link
      ansible.builtin.fetch:
        src: "{{ sievebench_host.dir }}/link.json"
        dest: "{{ sievebench_out }}/links/{{ inventory_hostname }}+{{ partner }}.json"
        flat: true
      when: measured is succeeded
