package netconf

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
)

// encryptedKey is PKCS #8 under PBES2 (RFC 8018), which is what OpenSSL writes.
type encryptedKey struct {
	Scheme struct {
		ID         asn1.ObjectIdentifier
		Parameters struct {
			Derivation struct {
				ID         asn1.ObjectIdentifier
				Parameters struct {
					Salt       []byte
					Iterations int
					KeyBytes   int                      `asn1:"optional"`
					Hash       pkix.AlgorithmIdentifier `asn1:"optional"`
				}
			}
			Cipher struct {
				ID asn1.ObjectIdentifier
				IV []byte
			}
		}
	}
	Data []byte
}

const hmacWithSHA256 = "1.2.840.113549.2.9"

var keyCiphers = map[string]struct {
	keyBytes int
	create   func(key []byte) (cipher.Block, error)
}{
	"2.16.840.1.101.3.4.1.2":  {16, aes.NewCipher},
	"2.16.840.1.101.3.4.1.22": {24, aes.NewCipher},
	"2.16.840.1.101.3.4.1.42": {32, aes.NewCipher},
	"1.2.840.113549.3.7":      {24, des.NewTripleDESCipher},
}

var errKeyScheme = errors.New("only PBKDF2 (SHA-1 or SHA-256) with AES-CBC or 3DES is supported")

func decryptPKCS8(der []byte, password string) ([]byte, error) {
	var key encryptedKey
	_, err := asn1.Unmarshal(der, &key)
	if err != nil {
		return nil, errKeyScheme
	}
	derivation, encryption := key.Scheme.Parameters.Derivation.Parameters, key.Scheme.Parameters.Cipher
	kind, known := keyCiphers[encryption.ID.String()]
	hash := sha1.New
	if derivation.Hash.Algorithm.String() == hmacWithSHA256 {
		hash = sha256.New
	} else if len(derivation.Hash.Algorithm) > 0 {
		known = false
	}
	if !known {
		return nil, errKeyScheme
	}
	secret, err := pbkdf2.Key(hash, password, derivation.Salt, derivation.Iterations, kind.keyBytes)
	if err != nil {
		return nil, err
	}
	block, err := kind.create(secret)
	if err != nil {
		return nil, err
	}
	if len(encryption.IV) != block.BlockSize() || len(key.Data) == 0 || len(key.Data)%block.BlockSize() != 0 {
		return nil, errors.New("it is damaged")
	}
	cipher.NewCBCDecrypter(block, encryption.IV).CryptBlocks(key.Data, key.Data)
	plain := key.Data[:max(0, len(key.Data)-int(key.Data[len(key.Data)-1]))]
	_, err = x509.ParsePKCS8PrivateKey(plain)
	if err != nil {
		return nil, x509.IncorrectPasswordError
	}
	return plain, nil
}
