"""Where alarms and status go: MQTT, metrics, the web page, figures and exports."""
