# Alerts show on Alertmanager's own page. Give the receiver an integration to page someone.
route:
  receiver: operators
  group_by: [plant, kind]
receivers:
  - name: operators
