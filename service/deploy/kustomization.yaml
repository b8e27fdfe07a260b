# kubectl apply -k service/deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [kubernetes/mcnoma.yaml, kubernetes/envoy.yaml]
configMapGenerator:
  - name: mcnoma-envoy
    files: [envoy.yaml, drain-envoy.sh]
images:
  - name: mcnoma
    newName: mcnoma  # where you pushed the image
    newTag: 0.1.0
