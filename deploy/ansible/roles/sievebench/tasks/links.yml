- name: Measure the links
  when: ansible_play_hosts | length > 1 and sievebench_link_rounds | int > 0
  block:
    - name: Number the hosts
      ansible.builtin.set_fact:
        sievebench_ring: "{{ ansible_play_hosts }}"

    - name: Serve the link test
      ansible.builtin.command:
        argv: "{{ sievebench_process + ['start', 'link', '--listen', sievebench_host.test_listen] }}"

    - name: Take turns
      ansible.builtin.include_tasks: link_round.yml
      loop: "{{ range(1, 1 + [sievebench_link_rounds | int, sievebench_ring | default([]) | length] | min) | list }}"
      loop_control: {loop_var: turn}
  always:
    - name: Stop the link test
      ansible.builtin.command:
        argv: "{{ sievebench_process + ['stop', 'link'] }}"
