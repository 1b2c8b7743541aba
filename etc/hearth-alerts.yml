# Prometheus alert rules for Hearth. Add this file to rule_files, and scrape metrics-listen.
# The thresholds are starting points.
groups:
  - name: hearth
    rules:
      - alert: HearthUpstreamDown
        expr: hearth_upstream_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.node }}"
          description: Requests for that node fail. The log gives the cause.

      # A feed that is not wanted is no fault, but a node that is aside must not hide another's.
      # hearth_feed_up stays 1 while an idle feed rests; the lease does not, so no rule uses it.
      - alert: HearthFeedDown
        expr: >-
          hearth_feed_up == 0
          unless hearth_cache_mode_on == 0
          unless ignoring (node) (
            hearth_upstream_stepped_aside == 1
            unless ignoring (node)
              (hearth_upstream_feed_up == 0 unless hearth_upstream_stepped_aside == 1)
          )
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} hears no invalidations from an upstream node"
          description: >-
            Replies are still right, but that node takes every read.
            Run hearth --check-upstream, or UPSTREAMS on the admin port.

      # A short step aside is Hearth doing its job, as during a bulk load.
      - alert: HearthSteppedAside
        expr: hearth_upstream_stepped_aside == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has stopped caching from {{ $labels.node }}"
          description: >-
            Caching would cost that node more than it saves, so it takes every read.
            UPSTREAMS on the admin port says why, and PREFIXES which keys to leave out.

      # The second half catches a failure that came before the first scrape.
      - alert: HearthVerificationFailed
        expr: >-
          increase(hearth_verification_failures_total[15m]) > 0
          or (hearth_verification_failures_total > 0 and hearth_uptime_seconds < 900)
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has served a stale reply"
          description: >-
            The upstream changed a key without announcing it. The log names the command and the node.
            CONFIG SET cache-mode off on the admin port stops all hits.

      # Lower the threshold if your certificates are renewed later than this.
      - alert: HearthCertificateExpiring
        expr: hearth_tls_certificate_expiry_timestamp_seconds - time() < 14 * 24 * 3600
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has under 14 days left on its {{ $labels.directive }}"
          description: Renew the certificate, then reload Hearth with SIGHUP or RELOAD.

      # A full tier is normal for a cache. Staying over the limit is not.
      - alert: HearthMemoryOverLimit
        expr: hearth_memory_used_bytes / (hearth_memory_max_bytes > 0) > 1.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of maxmemory"
          description: >-
            Eviction is not keeping up, or maxmemory-policy leaves it nothing to evict.
            Check that policy, and maxmemory-eviction-tenacity.

      - alert: HearthEvictionRateHigh
        expr: >-
          rate(hearth_evicted_keys_total[5m]) > 100
          and rate(hearth_evicted_keys_total[5m]) > 0.2 * rate(hearth_keyspace_hits_total[5m])
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} evicts {{ $value | humanize }} keys a second"
          description: The hot keys do not fit. Raise maxmemory, or narrow cache-keys.

      # The ratio of a small process is always high, so the waste must be large as well.
      - alert: HearthFragmentationHigh
        expr: >-
          hearth_memory_fragmentation_ratio > 1.5
          and hearth_memory_resident_bytes - hearth_memory_allocated_bytes > 100 * 1024 * 1024
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value | humanize }} times the memory that it uses"
          description: PURGE on the admin port gives it back, at the price of a cold tier.

      - alert: HearthLazyFreeBacklog
        expr: hearth_lazyfree_pending_objects > 1000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} objects waiting to be freed"
          description: >-
            That memory is outside maxmemory. Give the process more processor time,
            or turn the lazyfree-* directives off.

      - alert: HearthReloadFailed
        expr: hearth_config_last_reload_failed == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its configuration"
          description: It runs on the old one, but may not survive a restart. The log gives the cause.
