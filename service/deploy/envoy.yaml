# Balances calls over every address of the name "mcnoma", and checks their gRPC health.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

layered_runtime:
  layers:
    - name: mcnoma
      static_layer:
        # A call that misses its deadline is reset, and slots' deadlines are short. By default Envoy
        # takes a few hundred such calls for an attack, and closes the connection with all its cells.
        # Lifting that guard suits only callers that you trust.
        overload.premature_reset_total_stream_count: 1000000000

# For a limit of 1 GiB. As memory runs short, the calls that hold most of it are ended.
overload_manager:
  refresh_interval: 0.02s
  resource_monitors:
    - name: envoy.resource_monitors.fixed_heap
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
        max_heap_size_bytes: 805306368  # 768 MiB
  buffer_factory_config:
    minimum_account_to_track_power_of_two: 16  # a call that holds under 64 KiB is left alone
  actions:
    - name: envoy.overload_actions.reset_high_memory_stream
      triggers:
        - name: envoy.resource_monitors.fixed_heap
          scaled: {scaling_threshold: 0.5, saturation_threshold: 0.7}
    - name: envoy.overload_actions.stop_accepting_requests
      triggers:
        - name: envoy.resource_monitors.fixed_heap
          threshold: {value: 0.95}

static_resources:
  listeners:
    - name: allocator
      address:
        socket_address: {address: 0.0.0.0, port_value: 50051}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: allocator
                codec_type: HTTP2
                stream_idle_timeout: 0s  # a quiet cell keeps its stream
                http2_protocol_options:
                  max_concurrent_streams: 65536  # each cell's stream counts, and so does each call
                  initial_stream_window_size: 131072  # by default each call may buffer 16 MiB
                route_config:
                  virtual_hosts:
                    - name: allocator
                      domains: ["*"]
                      request_body_buffer_limit: 196608  # enough to resend a slot of 64 x 273
                      request_headers_to_add:  # lets a replica be fair between callers' connections
                        - header: {key: forwarded, value: 'for="%DOWNSTREAM_REMOTE_ADDRESS%"'}
                          append_action: OVERWRITE_IF_EXISTS_OR_ADD
                      routes:
                        - match: {prefix: /, grpc: {}}
                          route:
                            cluster: mcnoma
                            timeout: 0s  # the caller's deadline is the only one
                            # Every call is safe to repeat. A lane's refusal is not retried.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,unavailable,cancelled
                              num_retries: 2
                              retry_back_off: {base_interval: 0.001s}
                              # A stopping replica is the least busy, so most draws pick it again.
                              host_selection_retry_max_attempts: 100
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: mcnoma
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 0.25s
      lb_policy: LEAST_REQUEST
      common_lb_config:
        healthy_panic_threshold: {value: 0}  # never send to a replica that is not SERVING
      circuit_breakers:
        thresholds:
          - max_requests: 65536
            max_pending_requests: 65536
            # gRPC sheds an overload as "cancelled", and retrying all of that would deepen it.
            retry_budget:
              budget_percent: {value: 2}
              min_retry_concurrency: 64  # enough for the calls on a replica that stops
      health_checks:
        - grpc_health_check: {service_name: mcnoma.v1.AllocatorService}
          interval: 0.5s
          no_traffic_interval: 0.5s
          timeout: 2s
          healthy_threshold: 1
          unhealthy_threshold: 1
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options: {}
      load_assignment:
        cluster_name: mcnoma
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: mcnoma, port_value: 50051}
