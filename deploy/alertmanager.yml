# Alerts show on Alertmanager's own page. Give the receiver an integration to page someone.
route:
  receiver: operators
  group_by: [plant, kind]
  routes:
    - matchers: ['kind="no-data"'] # many plants that fall silent have one cause
      group_by: [kind]
receivers:
  - name: operators
