# Audit records to an S3 bucket, in place of the OTLP SIEM: one gzipped OTLP/JSON object for each
# request. Object Lock on the bucket makes the archive write-once: see docs/archive.md.
# Credentials, and AWS_ENDPOINT_URL for another store than Amazon's, are read as the AWS SDK does.

exporters:
  awss3/siem:
    s3uploader:
      region: ${env:AWS_REGION}
      s3_bucket: ${env:S3_BUCKET}
      s3_prefix: ${env:S3_PREFIX:-otel-audit}
      s3_partition_format: '%Y/%m/%d/%H'
      s3_partition_timezone: UTC
      # The default is a number of nine digits, and an object whose name recurs hides the first.
      unique_key_func_name: uuidv7
      compression: gzip
      retry_mode: nop
    marshaler: otlp_json
    # A queue says yes before the upload.
    sending_queue:
      enabled: false
    # The sender retries, and does so whatever the status.
    retry_on_failure:
      enabled: false
    # Answers before the sender's own 10 s are up.
    timeout: 8s

  # Not used, but still validated. This spares you SIEM_ENDPOINT.
  otlp_http/siem:
    endpoint: http://unused.invalid

service:
  pipelines:
    logs/siem:
      # No attribute picks the bucket or the name, so records are stored exactly as they came.
      processors: []
      exporters: [awss3/siem]
