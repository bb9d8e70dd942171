# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a healthy array raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="ironraid"}', values: 1+0x60}
      - {series: 'ironraid_state{array="a",state="healthy"}', values: 1+0x60}
      - {series: 'ironraid_state{array="a",state="suspended"}', values: 0+0x60}
      - {series: 'ironraid_redundancy{array="a"}', values: 1+0x60}
      - {series: 'ironraid_damaged_bytes{array="a"}', values: 0+0x60}
      - {series: 'ironraid_member_errors_total{array="a",slot="0",kind="read"}', values: 5+0x60}
      - {series: 'ironraid_task_active{array="a",task="rebuild"}', values: 1+0x60}
      - {series: 'ironraid_task_done_bytes{array="a",task="rebuild"}', values: 0+9x60}
      - {series: 'ironraid_created_timestamp_seconds{array="a"}', values: -4000000+0x60}
      - {series: 'ironraid_last_scrub_timestamp_seconds{array="a"}', values: 1+0x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 1h, exp_samples: []}
  - name: an array with every trouble raises every alert
    interval: 1m
    input_series:
      - {series: 'up{job="ironraid"}', values: 0+0x60}
      - {series: 'ironraid_state{array="a",state="healthy"}', values: 0+0x60}
      - {series: 'ironraid_state{array="a",state="suspended"}', values: 1+0x60}
      - {series: 'ironraid_redundancy{array="a"}', values: 0+0x60}
      - {series: 'ironraid_damaged_bytes{array="a"}', values: 4096+0x60}
      - {series: 'ironraid_out_of_space{array="a"}', values: 1+0x60}
      - {series: 'ironraid_client_errors_total{array="a",op="read"}', values: 0+1x60}
      - {series: 'ironraid_member_state{array="a",slot="0",state="missing"}', values: 1+0x60}
      - {series: 'ironraid_member_errors_total{array="a",slot="0",kind="read"}', values: 5+1x60}
      - {series: 'ironraid_member_slow{array="a",slot="1"}', values: 1+0x60}
      - {series: 'ironraid_task_active{array="a",task="rebuild"}', values: 1+0x60}
      - {series: 'ironraid_task_done_bytes{array="a",task="rebuild"}', values: 9+0x60}
      - {series: 'ironraid_created_timestamp_seconds{array="a"}', values: -4000000+0x60}
      - {series: 'ironraid_last_scrub_timestamp_seconds{array="a"}', values: 0+0x60}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 1h
        exp_samples: [{labels: "{}", value: 11}]
