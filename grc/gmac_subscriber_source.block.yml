id: gmac_subscriber_source
label: GMAC Subscriber Source
category: '[GMAC]'
flags: [python]

parameters:
-   id: network
    label: Network
    dtype: raw
    default: gmac_network_0
    hide: part
-   id: endpoint
    label: Endpoint
    dtype: string
    default: tcp://127.0.0.1:5556
-   id: packets
    label: Packets
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: keys
    label: Keys
    dtype: string
    default: ''
    hide: part

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: packets
    optional: true
    hide: ${ not packets }

templates:
    imports: from gnuradio import gmac
    make: |-
        gmac.subscriber_source(
            ${network},
            endpoint=${endpoint},
            packets=${packets},
            keys=${keys},
        )

documentation: |-
    Subscribes to a receiver, in this flowgraph or another, and posts its reports as PDUs. It
    logs gaps, restarts, malformed messages and a lost connection, and runs until the flowgraph
    is stopped.

    Output:
        pdus: One PDU a frame, as from the GMAC Receiver.
        packets: One PDU for each packet, as from the GMAC Receiver.

    Parameters:
        Network: A GMAC Network block's ID, or a quoted path to a network file. Frames of other
            networks are dropped.
        Endpoint: The receiver's.
        Packets: Receive packets too.
        Keys: A client's .key_secret file, with the receiver's station.key beside it. Empty if
            the receiver has no keys.

file_format: 1
