# kubectl create secret generic understudy --from-literal=password=...
# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - servers.yaml
  - sentinels.yaml
# An edit to either file rolls the pods.
configMapGenerator:
  - name: understudy
    files: [server.conf, sentinel.conf]
# Put here the image that you built with "make image" and pushed.
images:
  - name: understudy
    newName: registry.example.com/understudy
    newTag: 0.1.0
