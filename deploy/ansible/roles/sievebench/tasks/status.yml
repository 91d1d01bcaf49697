- name: Ask the node
  ansible.builtin.uri:
    url: "{{ sievebench_api }}/v1/status"
    timeout: 10
    use_proxy: false
  register: status
  tags: report

- name: Show its status
  ansible.builtin.debug:
    var: status.json
