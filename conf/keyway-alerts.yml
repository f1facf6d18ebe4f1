# Sample alert rules for Prometheus: name this file in its rule_files. They assume one cluster, with
# jobs named keyway-dashboard, keyway-proxy and keyway-node. Every dashboard reports the whole
# cluster, so its series are joined with max() or min(), never with sum().
groups:
  - name: keyway
    rules:
      - alert: KeywayProcessDown
        expr: up{job=~"keyway-(dashboard|proxy|node)"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer. See its log."

      - alert: KeywayNoLeader
        expr: max(keyway_dashboard_leader) == 0 or absent(keyway_dashboard_leader)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No dashboard leads, so in proxied mode nothing fails over. Start one.

      - alert: KeywayStoreDown
        expr: max(keyway_store_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The topology cannot be read. See store_error in keyway status --json.

      - alert: KeywayMasterDown
        expr: max by (group, server) (keyway_server_up and keyway_server_master == 1) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Group {{ $labels.group }} has no working master. keyway status says why."

      - alert: KeywayReplicaDown
        expr: max by (group, server) (keyway_server_up and keyway_server_master == 0) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.server }} is down or not in sync. keyway status says why."

      - alert: KeywayReplicaLagging
        expr: min by (group, server) (keyway_server_lag_bytes) > 256 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.server }} is over 256 MiB behind its master."

      - alert: KeywayMemoryNearLimit
        expr: max by (group, server) (keyway_server_memory_bytes / keyway_server_max_memory_bytes) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} is near its maxmemory. Add a group, or rebalance by memory."

      - alert: KeywayErrors
        expr: |
          max(sum by (instance) (rate(keyway_command_errors_total[5m]))
            / sum by (instance) (rate(keyway_commands_total[5m]))) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of commands fail. keyway_command_errors_total shows which.

      - alert: KeywaySlowGroup
        expr: |
          max by (group) (histogram_quantile(0.99, rate(keyway_group_duration_seconds_bucket[5m])))
            > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} takes over 50 ms for 1% of commands. See its slow ones."

      - alert: KeywayHotGroup
        expr: |
          max by (group) (rate(keyway_group_operations_total[5m])) > 10000
            > scalar(2 * avg(rate(keyway_group_operations_total[5m])))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} has over twice the mean traffic. See the hot keys."

      - alert: KeywayProxyBehind
        expr: max by (proxy) (keyway_applied_epoch) < scalar(max(keyway_epoch offset 1m))
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Proxy {{ $labels.proxy }} has not applied the topology. See its log."

      - alert: KeywayClientsNearLimit
        expr: keyway_proxy_clients / keyway_proxy_max_clients > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Proxy {{ $labels.instance }} is nearly full. Raise max-clients, or add a proxy."

      - alert: KeywayClusterDown
        expr: keyway_node_cluster_ok == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Node {{ $labels.instance }} sees the cluster as down. See CLUSTER NODES."
