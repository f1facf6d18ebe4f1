# For `promtool test rules`: the sample alerts against series that are written out.
rule_files: [../../conf/keyway-alerts.yml]
tests:
  - name: a well cluster with two dashboards sets off nothing
    interval: 1m
    input_series:
      - {series: 'keyway_dashboard_leader{instance="a"}', values: 1x30}
      - {series: 'keyway_dashboard_leader{instance="b"}', values: 0x30}
      - {series: 'keyway_server_up{group="1", server="m"}', values: 1x30}
      - {series: 'keyway_server_master{group="1", server="m"}', values: 1x30}
      - {series: 'keyway_server_memory_bytes{group="1", server="m"}', values: 95x30}
      - {series: 'keyway_epoch', values: 5+1x30}
      - {series: 'keyway_applied_epoch{proxy="p"}', values: 4+1x30}
      - {series: 'keyway_commands_total{command="get"}', values: 0+6000x30}
      - {series: 'keyway_command_errors_total{command="get"}', values: 0+60x30}
      - {series: 'keyway_group_operations_total{group="1"}', values: 0+6000000x30}
      - {series: 'keyway_group_operations_total{group="2"}', values: 0+5000000x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: each trouble sets off its alert
    interval: 1m
    input_series:
      - {series: 'up{job="keyway-proxy", instance="p"}', values: 0x30}
      - {series: 'keyway_store_up', values: 0x30}
      - {series: 'keyway_server_up{group="1", server="m"}', values: 0x30}
      - {series: 'keyway_server_master{group="1", server="m"}', values: 1x30}
      - {series: 'keyway_server_up{group="1", server="r"}', values: 0x30}
      - {series: 'keyway_server_master{group="1", server="r"}', values: 0x30}
      - {series: 'keyway_server_lag_bytes{group="1", server="r"}', values: 300000000x30}
      - {series: 'keyway_server_memory_bytes{group="1", server="m"}', values: 95x30}
      - {series: 'keyway_server_max_memory_bytes{group="1", server="m"}', values: 100x30}
      - {series: 'keyway_commands_total{command="get"}', values: 0+6000x30}
      - {series: 'keyway_command_errors_total{command="get"}', values: 0+600x30}
      - {series: 'keyway_group_duration_seconds_bucket{group="1", le="0.05"}', values: 0+90x30}
      - {series: 'keyway_group_duration_seconds_bucket{group="1", le="0.1"}', values: 0+100x30}
      - {series: 'keyway_group_duration_seconds_bucket{group="1", le="+Inf"}', values: 0+100x30}
      - {series: 'keyway_group_operations_total{group="1"}', values: 0+6000000x30}
      - {series: 'keyway_group_operations_total{group="2"}', values: 0+600000x30}
      - {series: 'keyway_group_operations_total{group="3"}', values: 0+600000x30}
      - {series: 'keyway_epoch', values: 5x30}
      - {series: 'keyway_applied_epoch{proxy="p"}', values: 4x30}
      - {series: 'keyway_proxy_clients', values: 95x30}
      - {series: 'keyway_proxy_max_clients', values: 100x30}
      - {series: 'keyway_node_cluster_ok', values: 0x30}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 13}]
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 13}]
